// Package recipes is the SQL with which a sidecar writes down its objects, and makes them
// again. Package catalog calls its functions, and its tests cover them.
package recipes

import _ "embed"

var (
	//go:embed common.sql
	common string
	//go:embed local.sql
	local string
	//go:embed routines.sql
	routines string
	//go:embed shared.sql
	shared string
	//go:embed restore.sql
	restore string
)

// SQL creates the functions, in pg_catalog.
var SQL = common + local + routines + shared + restore
