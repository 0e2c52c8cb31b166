"""The steps that every verb is made of: prepare, search, smooth, test and measure."""
