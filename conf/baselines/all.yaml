defaults: [features, xdawn]
