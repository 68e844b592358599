"""One fit for each group of a table, and the page that reports them."""
