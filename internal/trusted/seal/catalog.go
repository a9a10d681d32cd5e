package seal

// CatalogRecord is the kind of the catalog's snapshots and changes. CatalogEntry is that of
// the statements that formats 1 and 2 logged, so neither can pass for the other.
var CatalogRecord = Record{"catalog-record", 4096}
