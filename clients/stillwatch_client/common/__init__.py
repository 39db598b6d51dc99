"""Small tools that the worker and the service share."""
