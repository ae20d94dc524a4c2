"""How streams are kept: snapshots and log segments, in the state folder or the state topic."""
