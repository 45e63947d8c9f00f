"""The likely cause of a difference. Each cause predicts what a program with that fault would have given."""
