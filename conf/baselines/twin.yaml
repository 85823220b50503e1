# The pretrained decoder's stages and head, trained in the same way from a random start.
twin:
  recipe: twin
