"""The likely blunder behind a difference. Each suspect predicts what a program that made it would have given."""
