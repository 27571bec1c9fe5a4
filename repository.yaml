name: gridling
