"""What every kernel stands on: its decorators, its cache, the prebuilt library, and loops of linear algebra."""
