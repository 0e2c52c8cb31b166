"""The figures behind ``polon.plot``. Matplotlib is imported only when one is drawn."""
