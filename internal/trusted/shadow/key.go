package shadow

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/txn"
)

const HiddenKey = "Key"

// DescribeKey returns "Key (a, b)=(1, 2)", with quote applied to the names, or
// HiddenKey to a role that may not read those columns.
func DescribeKey(ctx context.Context, tx *txn.Tx, t *schema.Table, columns []int, row schema.Row, quote string) (string, error) {
	var params []query.Param
	var selected, allowed []string
	for _, number := range columns {
		i := t.Index(number)
		params = append(params, query.Text(t.Columns[i].Name),
			query.Param{Type: t.Columns[i].Type, Binary: true, Value: row[i]})
		selected = append(selected, fmt.Sprintf("%s($%d), $%d", quote, len(params)-1, len(params)))
		allowed = append(allowed, fmt.Sprintf("pg_catalog.has_column_privilege(%d, %d::smallint, 'SELECT')", t.OID, number))
	}
	_, rows, err := tx.Conn.Rows(ctx, "SELECT "+strings.Join(selected, ", ")+" WHERE "+strings.Join(allowed, " AND "), params, pgproto3.TextFormat)
	if err != nil || len(rows) == 0 {
		return HiddenKey, err
	}
	var names, values []string
	for pair := range slices.Chunk(rows[0], 2) {
		if pair[1] == nil {
			pair[1] = []byte("null")
		}
		names, values = append(names, string(pair[0])), append(values, string(pair[1]))
	}
	return fmt.Sprintf("Key (%s)=(%s)", strings.Join(names, ", "), strings.Join(values, ", ")), nil
}
