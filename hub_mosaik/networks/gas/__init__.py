"""The gas network: by the Weymouth equations, or through pandapipes."""
