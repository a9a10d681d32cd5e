package btree

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/colread"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A place is one number that sorts rows by falling priority, and then by lane. Its column
// has a name that no client may use.
const (
	placeColumn = "blindrank_spool_place"
	maxPriority = 1<<token.PriorityBits - 1
)

// These settings decide how an array is printed, and must let any session read it back.
const beginSQL = `SAVEPOINT piece; SET LOCAL work_mem = '64MB'; SET LOCAL search_path = pg_catalog, pg_temp;
	SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = iso_8601; SET LOCAL extra_float_digits = 1;
	SET LOCAL standard_conforming_strings = on; SET LOCAL array_nulls = on; SET LOCAL check_function_bodies = off`

// build has the sidecar sort the entries of some runs, and stores them as a piece.
func (j job) build(ctx context.Context, v *vault.Vault, admin *sidecar.Conn) (err error) {
	if err := admin.Exec(ctx, beginSQL); err != nil {
		return err
	}
	defer func() { err = cmp.Or(err, admin.Exec(context.WithoutCancel(ctx), "ROLLBACK TO piece; RELEASE piece")) }()
	if err := j.load(ctx, v, admin); err != nil {
		return err
	}
	source, err := j.entries(ctx, admin)
	if err != nil {
		return err
	}
	var selected, sorted []string
	for i, key := range j.tree.Keys {
		name := fmt.Sprint("k", i)
		sorted = append(sorted, sortItem(name, &key, key.Descending, key.NullsFirst))
		if key.ArrayType == 0 {
			name += "::text AS printed"
		}
		selected = append(selected, name)
	}
	sql := fmt.Sprintf("SELECT place, %s FROM %s ORDER BY %s, place", strings.Join(selected, ", "), source, strings.Join(sorted[:j.tree.Sorted], ", "))

	w := newWriter(v, j)
	add := func(m pgproto3.BackendMessage) error {
		row, ok := m.(*pgproto3.DataRow)
		if !ok {
			return nil
		}
		place := binary.BigEndian.Uint64(row.Values[0])
		return w.add(ctx, Entry{Lane: int(uint32(place)), Priority: maxPriority - uint32(place>>32), Key: row.Values[1:]})
	}
	messages := append(sidecar.Bind("", sql, nil, []int16{pgproto3.BinaryFormat}), &pgproto3.Execute{})
	if err := admin.Exchange(ctx, add, messages...); err != nil {
		return err
	}
	return w.finish(ctx)
}

// load fills a temporary table with each row's place, and the columns that the tree uses.
func (j job) load(ctx context.Context, v *vault.Vault, admin *sidecar.Conn) error {
	t := j.runs.Table
	definition := placeColumn + " bigint"
	var indexes []int // in a row
	for _, number := range j.tree.Uses {
		column := &t.Columns[t.Index(number)]
		indexes = append(indexes, t.Index(number))
		definition += ", " + column.SQL() + " " + column.BaseTypeSQL
		if column.Collation != "" {
			definition += " COLLATE " + column.Collation
		}
	}
	if err := admin.Exec(ctx, "CREATE TEMP TABLE piece ("+definition+")"); err != nil {
		return err
	}
	priorities, err := v.Priorities(ctx, j.runs)
	if err != nil {
		return err
	}
	return admin.CopyRows(ctx, "COPY pg_temp.piece FROM STDIN (FORMAT binary)", func(put func(schema.Row) error) error {
		tuple, n := make(schema.Row, 1+len(indexes)), 0
		return colread.Each(ctx, v, j.runs, colread.Query{Columns: j.tree.Uses}, func(lane int, row schema.Row) error {
			place := uint64(maxPriority-priorities[n]&maxPriority)<<32 | uint64(lane)
			n++
			tuple[0] = binary.BigEndian.AppendUint64(tuple[0][:0], place)
			for i, index := range indexes {
				tuple[1+i] = row[index]
			}
			return put(tuple)
		})
	})
}

// entries returns a FROM item with the columns place, k0, k1 and so on. A user's
// expressions run in a function that has only the rights of the table's owner.
func (j job) entries(ctx context.Context, admin *sidecar.Conn) (string, error) {
	selected, columns := placeColumn+" AS place", "place bigint"
	for i, key := range j.tree.Keys {
		selected += fmt.Sprintf(", (%s)::%s AS k%d", key.SQL, key.TypeSQL, i)
		columns += fmt.Sprintf(", k%d %s", i, key.TypeSQL)
	}
	sql := "SELECT " + selected + " FROM pg_temp.piece WHERE " + cmp.Or(j.tree.Predicate, "true")
	if !j.tree.Computed() {
		return "(" + sql + ") AS entries", nil
	}
	define := sidecar.Call("SELECT pg_catalog.blindrank_define_entries($1, $2, $3)", fmt.Sprint(j.runs.Table.Owner), columns, sql)
	return "pg_temp.blindrank_entries()", admin.Exchange(ctx, nil, define...)
}
