"""Each module gives one kind of verdict, on the evidence of a round."""
