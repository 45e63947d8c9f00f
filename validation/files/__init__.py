"""What is read and written: studies, tables, other programs' files, results and the output folder."""
