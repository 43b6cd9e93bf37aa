"""Client and server: the only place where the engine, files and the network meet."""
