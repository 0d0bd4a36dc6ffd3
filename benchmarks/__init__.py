"""Speed, memory and growth. Run with make bench; nothing here is a test."""
