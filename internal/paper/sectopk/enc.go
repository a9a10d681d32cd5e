package sectopk

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"math/bits"
	"slices"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/paillier"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/parallel"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
)

// DefaultKeyBits is the size of an index's modulus, unless 3072 is asked for.
const DefaultKeyBits = 2048

// Options are an index's choices. The zero value is EHL+ at 2048 bits.
type Options struct {
	EHL     ehl.Kind
	KeyBits int // 0, 2048 or 3072
	// InsecureKeyBits, if not 0, overrides KeyBits with a modulus that can be
	// factored: a multiple of 64 from 128. It is for tests and benchmarks.
	InsecureKeyBits int
}

// Check returns the size of the modulus, or why the options are not valid.
func (o Options) Check() (keyBits int, err error) {
	switch {
	case o.EHL > ehl.Bits:
		return 0, sqlerr.New(sqlerr.InvalidParameterValue, "Use 'plus' or 'bits'.", "unknown kind of EHL")
	case o.InsecureKeyBits == 0 && (o.KeyBits == 0 || o.KeyBits == DefaultKeyBits || o.KeyBits == 3072):
		return cmp.Or(o.KeyBits, DefaultKeyBits), nil
	case o.InsecureKeyBits == 0:
		return 0, sqlerr.New(sqlerr.InvalidParameterValue, "Use 2048 or 3072.", "a key of %d bits is not supported", o.KeyBits)
	case o.InsecureKeyBits < paillier.MinBits || o.InsecureKeyBits >= DefaultKeyBits || o.InsecureKeyBits%64 != 0:
		return 0, sqlerr.New(sqlerr.InvalidParameterValue, "Use a multiple of 64, from 128 to 1984.",
			"an insecure key of %d bits is not supported", o.InsecureKeyBits)
	}
	return o.InsecureKeyBits, nil
}

// A Relation is the paper's R.
type Relation struct {
	Rows       []uint32 // a distinct number for each row, by which a query names it
	Attributes []Attribute
}

// An Attribute holds one column's value for each row.
type Attribute struct {
	ID     token.ID // the paper's P_K(i)
	Values []int64
	Nulls  []bool // or nil, if there are none
	// Keys, if set, stand for the values in a join condition. Values may be
	// rounded, but these are equal only where the column's values are.
	Keys []int64
}

func (a *Attribute) null(i int) bool { return a.Nulls != nil && a.Nulls[i] }

// A Secret is all that the owner keeps of an encrypted relation, to make tokens.
type Secret struct {
	Key *paillier.PrivateKey
	Shape
	ranges []valueRange
}

// A Shape is what both servers know of an encrypted relation.
type Shape struct {
	Rows    int
	RowBits int // in a row's number
	EHL     ehl.Shape
}

type valueRange struct {
	attribute token.ID
	span      uint64 // the greatest value less the least
	hasNulls  bool
}

// Code implements codec.Message.
func (s *Shape) Code(c *codec.Codec) {
	c.Int(&s.Rows)
	c.Int(&s.RowBits)
	s.EHL.Code(c)
	c.Require(s.RowBits >= 1 && s.RowBits <= 32)
}

// Code implements codec.Message.
func (s *Secret) Code(c *codec.Codec) {
	if s.Key == nil {
		s.Key = new(paillier.PrivateKey)
	}
	s.Key.Code(c)
	s.Shape.Code(c)
	codec.List(c, &s.ranges, func(r *valueRange, c *codec.Codec) {
		r.attribute.Code(c)
		c.Uint64(&r.span)
		c.Bool(&r.hasNulls)
	})
}

// A List names a sorted list. Each attribute has two, both highest first: read
// from either end, they serve either sign of weight with NULLs at either end.
type List struct {
	Attribute  token.ID
	NullsFirst bool
}

// Code implements codec.Message.
func (l *List) Code(c *codec.Codec) {
	l.Attribute.Code(c)
	c.Bool(&l.NullsFirst)
}

// A list is stored in blocks of as many entries as a plaintext has slots. A
// block is one packed ciphertext for each of these fields.
const (
	valueField = iota // the value, less the attribute's least
	rowField          // twice the row's number, plus 1 if the value is NULL
	hashField         // the elements of an EHL: the row's, or for joins the value's
	blockFields
)

// A Chunk is consecutive blocks of one list.
type Chunk struct {
	List
	First  int
	Blocks [][]byte
}

// Code implements codec.Message.
func (m *Chunk) Code(c *codec.Codec) {
	m.List.Code(c)
	c.Int(&m.First)
	codec.List(c, &m.Blocks, func(block *[]byte, c *codec.Codec) { c.Bytes(block) })
}

const chunkBlocks = 512

// Store is handed an encrypted relation a chunk at a time, with the count of
// entries stored so far and in all.
type Store func(chunk *Chunk, done, total int64) error

// Enc encrypts a relation as sorted lists, under a new key.
func Enc(ctx context.Context, r *Relation, options Options, store Store) (*Secret, error) {
	keyBits, err := options.Check()
	if err != nil {
		return nil, err
	}
	key, err := paillier.GenerateKey(ctx, keyBits)
	if err != nil {
		return nil, err
	}
	hashes, err := ehl.Hashes(ctx, options.EHL, len(r.Rows))
	if err != nil {
		return nil, err
	}
	return r.encrypt(ctx, key, ehl.ShapeFor(options.EHL, len(r.Rows)), store, func(_ *Attribute, entries []plainEntry) ([][]plainEntry, error) {
		var valued, nulls []plainEntry
		for _, i := range permutation(len(entries)) {
			entries[i][hashField] = uint64(hashes[i])
			if entries[i].null() {
				nulls = append(nulls, entries[i])
			} else {
				valued = append(valued, entries[i])
			}
		}
		// The sort looks at values alone, so ties keep a uniformly random order.
		slices.SortFunc(valued, func(a, b plainEntry) int { return cmp.Compare(b[valueField], a[valueField]) })
		return [][]plainEntry{slices.Concat(valued, nulls), slices.Concat(nulls, valued)}, nil
	})
}

// encrypt stores the lists that arrange makes of each attribute's entries.
func (r *Relation) encrypt(ctx context.Context, key *paillier.PrivateKey, shape ehl.Shape, store Store,
	arrange func(*Attribute, []plainEntry) ([][]plainEntry, error),
) (*Secret, error) {
	n := len(r.Rows)
	secret := &Secret{Key: key, Shape: Shape{Rows: n, RowBits: 1, EHL: shape}}
	for _, row := range r.Rows {
		secret.RowBits = max(secret.RowBits, bits.Len32(row))
	}
	// In the caller's order, the lists would undo the permutation of their names.
	attributes := slices.SortedFunc(slices.Values(r.Attributes), func(a, b Attribute) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	attributes = slices.CompactFunc(attributes, func(a, b Attribute) bool { return a.ID == b.ID })
	var done int64
	for _, a := range attributes {
		if len(a.Values) != n || a.Nulls != nil && len(a.Nulls) != n || a.Keys != nil && len(a.Keys) != n {
			return nil, sqlerr.New(sqlerr.InternalError, "Report this as a bug.", "an index's column does not have a value for each row")
		}
		entries, values := a.entries(r.Rows)
		secret.ranges = append(secret.ranges, values)
		lists, err := arrange(&a, entries)
		if err != nil {
			return nil, err
		}
		for i, list := range lists {
			chunk := Chunk{List: List{Attribute: a.ID, NullsFirst: i == 1}}
			for part := range slices.Chunk(list, chunkBlocks*slots(&key.PublicKey)) {
				if chunk.Blocks, err = encryptBlocks(ctx, &key.PublicKey, part); err != nil {
					return nil, err
				}
				done += int64(len(part))
				if err := store(&chunk, done, int64(n)*int64(len(lists)*len(attributes))); err != nil {
					return nil, err
				}
				chunk.First += chunkBlocks
			}
		}
	}
	return secret, nil
}

type plainEntry [blockFields]uint64

func (e plainEntry) null() bool { return e[rowField]&1 == 1 }

// entries returns an entry for each row, with no hash yet.
func (a *Attribute) entries(rows []uint32) ([]plainEntry, valueRange) {
	least := int64(math.MaxInt64)
	for i, value := range a.Values {
		if !a.null(i) {
			least = min(least, value)
		}
	}
	entries, values := make([]plainEntry, len(rows)), valueRange{attribute: a.ID}
	for i, row := range rows {
		entries[i][rowField] = 2 * uint64(row)
		if a.null(i) {
			entries[i][rowField]++
			values.hasNulls = true
			continue
		}
		entries[i][valueField] = uint64(a.Values[i]) - uint64(least)
		values.span = max(values.span, entries[i][valueField])
	}
	return entries, values
}

func encryptBlocks(ctx context.Context, key *paillier.PublicKey, entries []plainEntry) ([][]byte, error) {
	groups := slices.Collect(slices.Chunk(entries, slots(key)))
	blocks := make([][]byte, len(groups))
	return blocks, parallel.For(ctx, len(groups), func(b int) {
		values := make([]uint64, len(groups[b]))
		for field := range blockFields {
			for i, entry := range groups[b] {
				values[i] = entry[field]
			}
			blocks[b] = key.Inner.Encode(blocks[b], key.Inner.Encrypt(pack(values)))
		}
	})
}
