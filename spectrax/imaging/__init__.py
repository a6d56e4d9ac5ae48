"""From a cube to masks, objects, and maps of what each pixel holds."""
