package catalog

import (
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"strings"

	"github.com/rs/zerolog"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A value of regconfig or regdictionary is an OID, which depends on the installation. The state
// has the OIDs that stored values mean, and each sidecar is given them. An old log does not say
// which they were, so its tables' values have to.

// textSearchTypes has what blindrank_text_search calls the objects of each type, and of its array.
var textSearchTypes = map[uint32]struct {
	prefix string
	array  bool
}{3734: {"configuration ", false}, 3735: {"configuration ", true}, 3769: {"dictionary ", false}, 3770: {"dictionary ", true}}

// A textSearchValue is a stored OID, with the prefix of the names that it can stand for.
type textSearchValue struct {
	prefix string
	oid    uint32
}

// findTextSearch sets the state's OIDs to those of the installed PostgreSQL that knows most of
// the stored values, and reports whether that is another than the sidecar's.
func (s *Stored) findTextSearch(ctx context.Context, c *Catalog, parent string) (other bool, err error) {
	values, err := s.textSearchValues(ctx, c)
	if err != nil {
		return false, err
	}
	fewest := unknownTo(c.state.TextSearch, values)
	if fewest == 0 {
		return false, nil
	}
	for _, dir := range pgserver.Installed() {
		oids, err := sidecar.TextSearchOf(ctx, parent, dir)
		if ctx.Err() != nil {
			return false, context.Cause(ctx)
		}
		if unknown := unknownTo(oids, values); err == nil && unknown < fewest {
			fewest = unknown
			c.state.TextSearch = oids
			other = true
		}
	}
	if fewest > 0 {
		zerolog.Ctx(ctx).Warn().Msg("some stored values of regconfig or regdictionary are unknown to every installed PostgreSQL, and read as numbers")
	}
	return other, nil
}

func unknownTo(oids map[string]uint32, values []textSearchValue) (unknown int) {
	names := map[uint32]string{}
	for name, oid := range oids {
		names[oid] = name
	}
	for _, value := range values {
		if !strings.HasPrefix(names[value.oid], value.prefix) {
			unknown++
		}
	}
	return unknown
}

func (s *Stored) textSearchValues(ctx context.Context, c *Catalog) ([]textSearchValue, error) {
	found := map[textSearchValue]bool{}
	err := c.eachDatabase(ctx, nil, everyDatabase, func(session *Session) error {
		var oids []uint32
		err := session.conn.Run(ctx, `SELECT json_agg(DISTINCT attrelid::bigint) FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
			WHERE ARRAY[atttypid, typbasetype] && blindrank_oids($1)`, slices.Collect(maps.Keys(textSearchTypes)), &oids)
		if err != nil {
			return err
		}
		for _, oid := range oids {
			t, err := session.OwnTable(ctx, oid)
			if err == nil && t != nil {
				err = s.collectTextSearch(ctx, t, found)
			}
			// A table that cannot be read must not keep the others from opening.
			if err != nil && !sidecar.Refused(ctx, err) {
				return err
			}
		}
		return nil
	})
	return slices.Collect(maps.Keys(found)), err
}

func (s *Stored) collectTextSearch(ctx context.Context, t *schema.Table, found map[textSearchValue]bool) error {
	snapshot := s.vault.Snapshot(t)
	if err := s.vault.Load(ctx, snapshot); err != nil {
		return err
	}
	return s.vault.ReadAll(ctx, snapshot, func(row vault.Row) error {
		for i, value := range row.Values {
			kind, wanted := textSearchTypes[t.Columns[i].BaseType]
			if !wanted || value == nil {
				continue
			}
			for _, oid := range oidsIn(value, kind.array) {
				found[textSearchValue{kind.prefix, oid}] = true
			}
		}
		return nil
	})
}

// oidsIn decodes the binary form of an OID, or of an array of them.
func oidsIn(value []byte, array bool) (oids []uint32) {
	var words []uint32
	for word := range slices.Chunk(value, 4) {
		words = append(words, binary.BigEndian.Uint32(word))
	}
	if !array {
		return words
	}
	// After the header, each element has its length and then, unless it is NULL, its OID.
	dimensions := int(words[0])
	for i := 3 + 2*dimensions; i < len(words); i++ {
		if words[i] == 4 {
			i++
			oids = append(oids, words[i])
		}
	}
	return oids
}
