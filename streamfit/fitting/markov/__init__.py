"""MAP and TMAP fits by the EM algorithm."""
