"""Moving pictures: video, GIF, and folders of frames."""
