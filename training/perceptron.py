"""Trains a multilayer perceptron with NumPy alone: back-propagation, and Adam (Kingma and Ba, 2015)."""

from itertools import pairwise

import numpy as np

from shipboard.picking._network import Network

BATCH = 512
MOST_LEARNING_RATE = 4e-3
WEIGHT_DECAY = 0.03
MOMENTUM = 0.9
SQUARE_MOMENTUM = 0.99
WARM_UP_STEPS = 100


def _gradients(layers, inputs, targets, loss):
    """The loss of one batch, and its gradient for each layer's weights and bias."""
    activations = [inputs]
    for weights in layers[:-1]:
        activations.append(np.maximum(activations[-1] @ weights[:-1] + weights[-1], 0))
    value, slope = loss(activations[-1] @ layers[-1][:-1] + layers[-1][-1], targets)
    slope = slope.astype(np.float32) / len(inputs)
    gradients = []
    for weights, activation in zip(layers[::-1], activations[::-1], strict=True):
        gradients.insert(0, np.vstack([activation.T @ slope, slope.sum(axis=0)]))
        if activation is not inputs:
            slope = (slope @ weights[:-1].T) * (activation > 0)
    return value, gradients


def train(features, targets, sizes, loss, epochs):
    """`sizes` are those of the hidden layers and the output. `loss(output, targets)` gives the mean loss and its slope.

    The features are standardised for training, and that scaling is then folded into the first layer.
    """
    random = np.random.default_rng(0)
    sample = features[:: len(features) // 50_000 + 1].astype(np.float32)
    mean = sample.mean(axis=0)
    deviation = sample.std(axis=0) + np.float32(0.01)
    layers = []
    for inputs, outputs in pairwise([features.shape[1], *sizes]):
        weights = random.normal(0, np.sqrt(1 / inputs), (inputs, outputs))
        layers.append(np.vstack([weights, np.zeros(outputs)]).astype(np.float32))
    velocities = [np.zeros_like(weights) for weights in layers]
    squares = [np.zeros_like(weights) for weights in layers]

    batches = len(features) // BATCH
    step = 0
    for _ in range(epochs):
        losses = []
        for rows in random.permutation(len(features))[: batches * BATCH].reshape(batches, BATCH):
            step += 1
            rate = MOST_LEARNING_RATE * min(step / WARM_UP_STEPS, 1 - step / (epochs * batches))
            value, gradients = _gradients(layers, (features[rows] - mean) / deviation, targets[rows], loss)
            losses.append(value)
            for weights, gradient, velocity, square in zip(layers, gradients, velocities, squares, strict=True):
                velocity += (1 - MOMENTUM) * (gradient - velocity)
                square += (1 - SQUARE_MOMENTUM) * (gradient**2 + 1e-20 - square)
                size = np.sqrt(square / (1 - SQUARE_MOMENTUM**step))
                weights -= rate * (velocity / (size + 1e-8) + WEIGHT_DECAY * weights)
    print(
        f"{len(features)} examples of {features.shape[1]} features: the loss ends at {np.mean(losses):.4f}", flush=True
    )

    layers[0][:-1] /= deviation[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return Network(tuple(layers))
