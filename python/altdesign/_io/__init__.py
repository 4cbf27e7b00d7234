"""Input and output: files and tables, read and written without any knowledge of problems."""
