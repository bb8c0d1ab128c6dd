"""A second-order finish for problems on which gradient steps crawl."""
