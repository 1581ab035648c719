"""The comparison of methods and the HTML report."""
