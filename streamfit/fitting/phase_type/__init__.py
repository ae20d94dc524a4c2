"""Phase-type fits after Horváth and Telek, "PhFit: a general phase-type fitting tool"."""
