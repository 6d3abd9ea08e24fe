"""What comes beside a catalogue: joined tables, PDFs, a footprint and n(z)."""
