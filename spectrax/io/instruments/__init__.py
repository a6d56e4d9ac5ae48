"""The files that spectrometers write, recognised by their contents: .001 says nothing."""
