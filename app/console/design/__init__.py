"""The pages on which a trial is designed, previewed, rehearsed and sealed."""
