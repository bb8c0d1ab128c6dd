"""Workers: a foreman process that keeps leases and order, over slots that are each one Celery worker."""
