package seal

// PieceHeader is the kind of the record that describes a piece of a B-tree index.
var PieceHeader = Record{"piece-header", 256}
