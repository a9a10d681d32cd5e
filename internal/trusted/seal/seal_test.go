package seal

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
)

var (
	one, two = token.ID{1}, token.ID{2}
	records  = []Record{RunHeader, SegmentHeader, CatalogEntry, IndexHeader, RotationProgress, SequenceMark}
)

// insecureKeys has the root key 00 01 02 … 1f.
func insecureKeys() *Keys {
	var root [32]byte
	for i := range root {
		root[i] = byte(i)
	}
	return NewKeys(root)
}

// The answers here, and the records in testdata, come from release 43f68f8. If
// one changes, stored tables no longer open.
func TestKnownAnswers(t *testing.T) {
	k := insecureKeys()
	tagger, seed := k.Tagger(one, []byte{0, 0, 1}), k.JoinSeed()
	for _, c := range []struct{ name, got, want string }{
		{"relation", k.RelationID(7).String(), "3a7ff0df43c1201d80e5354f5ca7261e"},
		{"column", k.ColumnID(7, 3).String(), "02ac1e9ec7b95167a6a45af8dd28467d"},
		{"value page", k.ValueID(7, 3).String(), "ac23cd324119942f614260023bb8b7dc"},
		{"block", k.BlockID(one, 5).String(), "aa3dfee0f8e38a963c0ee0be00e3d4d5"},
		{"unique key", tagger.ID.String(), "852cb23cefffbcb23fade1a87056a341"},
		{"tag", tagger.Tag([]byte("value")).String(), "a4a5de9f84d95b14927739658082b4c3"},
		{"join seed", hex.EncodeToString(seed[:]), "2afdb13575673cd2867aebf03cfe02a2aba3aecb18275ff4419e3819f7a6b4d4"},
		{"cell", fmt.Sprintf("%x", k.Hasher().Cell([]byte("value"))), "56678dd93b7dbb4c"},
		{"row", hex.EncodeToString(k.Rows(one, two).Seal(258, []byte("a row"))), "0d5ca83e79d63e0e5df56429e2b0e83929b3c5c3fe"},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, c.got, c.want)
		}
	}
	for _, kind := range records {
		released, err := os.ReadFile(filepath.Join("testdata", kind.purpose+".sealed"))
		if err != nil {
			t.Fatal(err)
		}
		var got token.ID
		if err := k.Open(kind, one, released, &got); err != nil || got != two {
			t.Errorf("%s opens as %v, %v", kind.purpose, got, err)
		}
		if size := len(k.Seal(kind, one, &two)); size != len(released) {
			t.Errorf("%s has %d bytes, and had %d", kind.purpose, size, len(released))
		}
	}
}

func TestARowOpensOnlyUnderItsHandle(t *testing.T) {
	k, row := insecureKeys(), []byte("a padded row")
	sealed := k.Rows(one, two).Seal(3, row)
	if got, err := k.Rows(one, two).Open(3, slices.Clone(sealed)); err != nil || !bytes.Equal(got, row) {
		t.Fatalf("the row opens as %q, %v", got, err)
	}
	refuse := func(what string, rows *Rows, position int, data []byte) {
		if _, err := rows.Open(position, slices.Clone(data)); !errors.Is(err, ErrAltered) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	refuse("another position", k.Rows(one, two), 3+1<<16, sealed)
	refuse("another run", k.Rows(one, one), 3, sealed)
	refuse("another table", k.Rows(two, two), 3, sealed)
	refuse("table and run swapped", k.Rows(two, one), 3, sealed)
	refuse("another root key", NewKeys([32]byte{}).Rows(one, two), 3, sealed)
	for i := range sealed {
		refuse("a changed byte", k.Rows(one, two), 3, flipped(sealed, i))
		refuse("a prefix", k.Rows(one, two), 3, sealed[:i])
	}
}

func flipped(data []byte, i int) []byte {
	data = slices.Clone(data)
	data[i] ^= 0x10
	return data
}

type text []byte

func (m *text) Code(c *codec.Codec) { c.Bytes((*[]byte)(m)) }

func TestRecordsShowOnlyAPaddedSize(t *testing.T) {
	const overhead = 1 + 12 + 16 // the version, the nonce and GCM's tag
	k := insecureKeys()
	for length, padded := range map[int]int{0: 64, 56: 64, 57: 128, 120: 128, 1000: 1024} {
		message := text(bytes.Repeat([]byte{'x'}, length))
		sealed := k.Seal(RunHeader, one, &message)
		var got text
		if err := k.Open(RunHeader, one, sealed, &got); err != nil || !bytes.Equal(got, message) {
			t.Errorf("%d bytes open as %q, %v", length, got, err)
		}
		if len(sealed) != overhead+padded || bytes.Equal(sealed, k.Seal(RunHeader, one, &message)) {
			t.Errorf("%d bytes are sealed in %d, or the same way twice", length, len(sealed))
		}
	}
}

func TestARecordOpensOnlyAsItWasSealed(t *testing.T) {
	k := insecureKeys()
	refuse := func(what string, kind Record, owner token.ID, data []byte) {
		if err := k.Open(kind, owner, data, new(token.ID)); !sqlerr.Is(err, sqlerr.DataCorrupted) {
			t.Errorf("%s, as a %s: got %v", what, kind.purpose, err)
		}
	}
	for i, kind := range records {
		sealed := k.Seal(kind, one, &two)
		refuse("another owner's", kind, two, sealed)
		refuse("another root key's", kind, one, NewKeys([32]byte{}).Seal(kind, one, &two))
		for _, other := range slices.Concat(records[:i], records[i+1:]) {
			refuse(kind.purpose, other, one, sealed)
		}
	}
	sealed := k.Seal(RunHeader, one, &two)
	for i := range sealed {
		refuse("a changed byte", RunHeader, one, flipped(sealed, i))
		refuse("a prefix", RunHeader, one, sealed[:i])
	}
}

func TestNoTwoThingsShareAnID(t *testing.T) {
	k := insecureKeys()
	var ids []token.ID
	for table := range uint64(3) {
		id := k.RelationID(table)
		ids = append(ids, id)
		for _, n := range []int{1, 2, 256, 1600} { // PostgreSQL has at most 1,600 columns
			tagger := k.Tagger(id, fmt.Append(nil, n))
			ids = append(ids, k.ColumnID(table, n), k.ValueID(table, n), k.BlockID(id, n), tagger.ID, tagger.Tag(nil), tagger.Tag([]byte{0}))
		}
	}
	ids = append(ids, k.Hasher().Tag(nil))
	for i, id := range ids {
		if first := slices.Index(ids, id); first != i {
			t.Errorf("IDs %d and %d are both %v", first, i, id)
		}
	}
}
