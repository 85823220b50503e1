"""From a decoder to a bundle, which runs with no torch.

Start at `bundle.write_bundle`. `tracing` turns the decoder into a graph of real operations, with `fourier` in place of
complex values, and `onnx_model` writes that graph with its metadata. ``eegdl export`` is the public way in.
"""

__all__: list[str] = []
