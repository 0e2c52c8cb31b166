"""The steps that every verb is made of: prepare and search, smooth, test, and measure."""
