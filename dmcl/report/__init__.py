"""TaskResult and the HTML report."""
