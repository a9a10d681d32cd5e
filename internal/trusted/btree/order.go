package btree

import (
	"context"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// sortItem returns an item of ORDER BY for a column that holds one of a tree's keys.
func sortItem(column string, key *schema.TreeKey, descending, nullsFirst bool) string {
	if key.Collation != "" {
		column += " COLLATE " + key.Collation
	}
	if descending {
		column += " DESC"
	}
	if nullsFirst {
		return column + " NULLS FIRST"
	}
	return column + " NULLS LAST"
}

// A sorting has the sidecar rank some items. It uses no operator, so no search_path changes it.
type sorting struct {
	tree   *schema.Tree
	params []query.Param
	items  []string // of ORDER BY
}

// byKey adds a sort key, with each item's value.
func (s *sorting) byKey(by SortKey, values [][]byte) {
	key := &s.tree.Keys[by.Key]
	element, array := ComparedType(key)
	column := s.add(element, array, values)
	if key.ArrayType == 0 {
		column += "::" + key.TypeSQL
	}
	s.items = append(s.items, sortItem(column, key, by.Descending, by.NullsFirst))
}

// add returns the name of a column with some values.
func (s *sorting) add(element, array uint32, values [][]byte) string {
	param := sidecar.Array(element, values)
	param.Type = array
	s.params = append(s.params, param)
	return fmt.Sprint("c", len(s.params))
}

// ranks returns the rank of each of so many items. Those that tie have the same.
func (s *sorting) ranks(ctx context.Context, conn *sidecar.Conn, count int) ([]int, error) {
	ranks := make([]int, count)
	if count == 0 || len(s.items) == 0 {
		return ranks, nil
	}
	columns := fmt.Sprintf("pg_catalog.generate_series(1, %d) AS n", count)
	for i := range s.params {
		columns += fmt.Sprintf(", pg_catalog.unnest($%d) AS c%[1]d", i+1)
	}
	sql := fmt.Sprintf(`SELECT pg_catalog.array_agg(rank ORDER BY n)
		FROM (SELECT n, pg_catalog.rank() OVER (ORDER BY %s) FROM (SELECT %s) AS items) AS ranked`, strings.Join(s.items, ", "), columns)
	_, rows, err := conn.Rows(ctx, sql, s.params, pgproto3.BinaryFormat)
	if err != nil {
		return nil, err
	}
	const header, length, size = 20, 4, 8 // of an array of bigints
	for i := range ranks {
		ranks[i] = int(binary.BigEndian.Uint64(rows[0][0][header+length+i*(length+size):]))
	}
	return ranks, nil
}

// rankEntries ranks entries in some order.
func (r *Reader) rankEntries(ctx context.Context, entries []Entry, order []SortKey) ([]int, error) {
	s := sorting{tree: r.tree}
	for _, by := range order {
		values := make([][]byte, len(entries))
		for i, e := range entries {
			values[i] = e.Key[by.Key]
		}
		s.byKey(by, values)
	}
	return s.ranks(ctx, r.conn, len(entries))
}

// An interval is a range, as the ranks of its bounds.
type interval struct{ low, high int }

// rankAmong ranks keys and the bounds of some ranges together, in the tree's order.
//
// A bound has fewer values than a key. So after each value comes a side, which is 0 but
// where a bound ends. There it puts the bound before or after all that share its values.
func (r *Reader) rankAmong(ctx context.Context, keys []schema.Row, ranges []Range) ([]int, []interval, error) {
	var bounds []Bound
	depth := 0
	for _, one := range ranges {
		bounds = append(bounds, one.Low, one.High)
		depth = max(depth, len(one.Low.Values), len(one.High.Values))
	}
	s, count := sorting{tree: r.tree}, len(keys)+len(bounds)
	for level := 0; level <= depth; level++ {
		s.items = append(s.items, s.add(pgtype.Int2OID, pgtype.Int2ArrayOID, sides(len(keys), bounds, level)))
		if level == depth {
			break
		}
		values := make([][]byte, count)
		for i, key := range keys {
			values[i] = key[level]
		}
		for i, b := range bounds {
			if level < len(b.Values) {
				values[len(keys)+i] = b.Values[level]
			}
		}
		s.byKey(SortKey{level, r.tree.Keys[level].Descending, r.tree.Keys[level].NullsFirst}, values)
	}
	ranks, err := s.ranks(ctx, r.conn, count)
	if err != nil {
		return nil, nil, err
	}
	intervals := make([]interval, len(ranges))
	for i := range intervals {
		intervals[i] = interval{ranks[len(keys)+2*i], ranks[len(keys)+2*i+1]}
	}
	return ranks[:len(keys)], intervals, nil
}

// sides returns the side of some keys and then of each bound, after so many values.
func sides(keys int, bounds []Bound, level int) [][]byte {
	before, within, after := []byte{0xff, 0xff}, []byte{0, 0}, []byte{0, 1}
	all := make([][]byte, keys, keys+len(bounds))
	for i := range all {
		all[i] = within
	}
	for _, b := range bounds {
		switch {
		case len(b.Values) != level:
			all = append(all, within)
		case b.After:
			all = append(all, after)
		default:
			all = append(all, before)
		}
	}
	return all
}
