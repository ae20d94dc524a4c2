"""What is stored of a stream: snapshots, the journal, and the way back."""
