"""The nouns of a survey that several subjects share."""
