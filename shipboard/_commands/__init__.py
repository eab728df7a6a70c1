"""The commands of the ship's lab. Each calls one public function and prints what came of it."""
