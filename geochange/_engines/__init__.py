"""What runs a model: ONNX Runtime, torch or IR-MAD, behind one small protocol."""
