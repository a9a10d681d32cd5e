// Package btree builds and reads B-tree indexes, and shows neither server what a read finds.
//
// An index is some pieces. A piece has an entry for each live row of some runs: its key,
// its lane and its priority. The entries are sorted, and sealed in pages of one size. The
// piece's header is its directory, with the first key of each page, and the proxy keeps that.
//
// A read finds its pages in the directories, and fetches them privately. The sidecar does
// all the comparing, so a key may be of any sortable type, under any collation.
//
// A piece never changes, and no write touches one. A reader passes over the entries of
// rows that its snapshot no longer has. Rows in runs that no piece covers are loose: the
// caller reads those itself, and compaction keeps them few.
package btree
