"""The peaks of a series, found with no background: the search, its result and its cautions."""
