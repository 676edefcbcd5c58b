"""What a log's readings are worth as evidence, as measured on rows that a fit has not seen."""
