"""The physical relations. Each cites its equation in docs/method.md."""
