"""The configuration file and the settings of streams, for the daemon and the commands alike."""
