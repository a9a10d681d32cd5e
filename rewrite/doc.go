// Package rewrite finds what the servers can do of a statement.
//
// The sidecar runs the user's own statement, over the rows that the servers
// pick. That is exact only if no other row could change the answer. So each
// reference to a table is narrowed by allow-list, or else is read whole. It is
// narrowed to one of these:
//
//   - a look-up, if WHERE limits a unique key to some constants (lookup.go);
//   - a ranking, if a SELECT maps each row to one row and has a limit (ranking.go);
//   - a summary, if a SELECT has only min, max, count, sum and avg (summary.go);
//   - a selection: the rows that pass its own conditions, which package pushdown
//     finds, and that match the rows fetched for other tables (selection.go).
//
// An index may serve any but the first (index.go). For a ranking or a summary, Plan
// takes each SELECT from the outermost in, and
//
//  1. resolves its FROM clause down to encrypted tables, through any subqueries
//     that only filter and map (scope.go, from.go, outputs.go);
//  2. checks that no clause or call lets one row affect another (shape.go);
//  3. reads its conditions and sort keys as filters and linear expressions
//     (package translate), which package plan makes a token of;
//  4. finds where the sidecar's sort needs a key to break ties (ties.go).
//
// Nothing here evaluates SQL, or knows a setting. The sidecar computes each
// constant in the user's own session, and says what a name or a
// time zone means there (package meaning). It has already bound the
// statement, so the planner may assume that it is valid.
//
// Inside the package, an error is an obstacle: a phrase that says why a table is
// read whole, for EXPLAIN. Only a failure of the sidecar or of storage is an
// error of Plan's.
//
// Plan's arguments and results are internal types, for the proxy's use.
package rewrite
