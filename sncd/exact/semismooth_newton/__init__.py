"""Safeguarded semismooth Newton on an active set, for the Huber and squared losses."""
