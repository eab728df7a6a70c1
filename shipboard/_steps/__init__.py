"""One module per processing command: it reads the files, calls the science, and writes tables and figures."""
