"""Checks that read a finished fit. They never steer it."""
