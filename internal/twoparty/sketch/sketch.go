// Package sketch is the servers' part in the sieve: it tells the proxy which rows pass
// a filter, and tells neither server.
//
//	S1 and S2   test every row, and get XOR shares of a flag            [scan.Table.PassingAlive]
//	S1          reads its shares of each row's report, as a record      [Records]
//	S1 and S2   get XOR shares of flag·record, by one OT a row          [mpc.Party.Attach]
//	each        adds its shares to a table of fixed size, with no message
//	S2 ──► S1   its table, under pads that the proxy knows
//	S1 ──► proxy   the XOR of both tables
//	proxy       takes off the pads, and lists the rows                  [Decode]
//
// The table is an invertible Bloom lookup table (Goodrich and Mitzenmacher, Allerton
// 2011). It is linear over XOR, so shares of the rows make shares of the table. Where a
// row goes depends on its lane and a public salt alone, and every row goes in, so no
// message or address depends on a flag.
//
// A record has S1's shares only. The proxy has the mask key, and so works out S2's.
package sketch

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

const (
	// hashes is how many cells a row goes into, one in each part of the table.
	hashes = 4
	// checkBits tell a cell that has one row from a cell that has several.
	checkBits = 20
)

// For returns a sketch that all but always decodes, if at most that many rows pass.
// A large table needs 1.295 cells a row, and a small one some more.
func For(rows int) token.Sketch {
	return token.Sketch{Cells: rows + rows*3/8 + 128, Salt: token.RandomID()}
}

// Sieve plays either server's part in a token.Sieve. S1 passes the lanes of deleted
// rows, and gets the packed table under S2's pads. S2 passes none, and gets nil.
func Sieve(p *mpc.Party, t *token.Token, pages scan.Pages, dead []int) ([]uint64, error) {
	rows, err := scan.Open(p, &t.Tables[0], pages, dead)
	if err != nil {
		return nil, err
	}
	flags, err := rows.PassingAlive(t.Filter)
	if err != nil {
		return nil, err
	}
	s := newTable(t)
	var records Records
	if p.Role() == mpc.S1 {
		records, err = Read(&t.Tables[0], t.Report, pages, mpc.S1)
		if err != nil {
			return nil, err
		}
	}
	attached := Records{Bits: s.records.Bits}
	if attached.Bits > 0 {
		attached.Words = p.Attach(flags, records.Words, s.lanes, attached.Bits)
	}
	if err := p.Err(); err != nil {
		return nil, err
	}
	for lane := range s.lanes {
		s.add(lane, -flags.At(lane), attached.At(lane))
	}
	share := mpc.Bits(slices.Concat(s.heads.Pack(), s.records.Pack()))
	if p.Role() == mpc.S2 {
		share.Xor(t.Pads(len(share)))
	}
	return p.OpenToS1(share)
}

// A table's cell is the XOR of its rows' heads, and the XOR of their records. A head
// is a row's lane, and above that a check.
type table struct {
	lanes, laneBits int
	part            int // cells
	salt            uint64
	heads, records  Records
}

func newTable(t *token.Token) *table {
	s := &table{lanes: t.Tables[0].Rows(), part: (t.Sketch.Cells + hashes - 1) / hashes}
	s.laneBits = bits.Len(uint(s.lanes))
	s.salt = binary.LittleEndian.Uint64(t.Sketch.Salt[:])
	s.heads = newRecords(hashes*s.part, s.laneBits+checkBits)
	s.records = newRecords(hashes*s.part, RecordBits(t.Report))
	return s
}

// hash returns a lane's i-th random word. It is SplitMix64 (Steele, Lea and Flood,
// OOPSLA 2014): the hashes are public, and need only be well spread.
func (s *table) hash(lane, i int) uint64 {
	x := s.salt + uint64(lane*(hashes+1)+i)*0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// head is never zero, as its check is odd.
func (s *table) head(lane int) uint64 {
	check := s.hash(lane, hashes)>>(64-checkBits) | 1
	return check<<s.laneBits | uint64(lane)
}

func (s *table) cell(lane, i int) int {
	within, _ := bits.Mul64(s.hash(lane, i), uint64(s.part))
	return i*s.part + int(within)
}

// add puts in shares of a row, or takes them out again. The flag fills its word.
func (s *table) add(lane int, flag uint64, record []uint64) {
	head := s.head(lane) & flag
	for i := range hashes {
		cell := s.cell(lane, i)
		s.heads.Words[cell] ^= head
		mpc.Bits(s.records.At(cell)).Xor(record)
	}
}

// alone returns the lane of a cell's row, if it has just one.
func (s *table) alone(cell int) (lane int, ok bool) {
	head := s.heads.Words[cell]
	lane = int(head & (1<<s.laneBits - 1))
	return lane, lane < s.lanes && head == s.head(lane) && s.cell(lane, cell/s.part) == cell
}

// Words returns the size of a token's packed table.
func Words(t *token.Token) int {
	cells := (t.Sketch.Cells + hashes - 1) / hashes * hashes
	return packedWords(cells, bits.Len(uint(t.Tables[0].Rows()))+checkBits) + packedWords(cells, RecordBits(t.Report))
}

// Decode lists the lanes that passed, ascending, and their records. It takes a packed
// table of the right size, without its pads. It returns false if too many passed.
func Decode(t *token.Token, packed []uint64) (lanes []int, records Records, ok bool) {
	s := newTable(t)
	cells := hashes * s.part
	split := packedWords(cells, s.heads.Bits)
	s.heads, _ = Unpack(packed[:split], cells, s.heads.Bits)
	s.records, _ = Unpack(packed[split:], cells, s.records.Bits)

	found := map[int][]uint64{}
	pending := make([]int, cells)
	for cell := range pending {
		pending[cell] = cell
	}
	for ; len(pending) > 0; pending = pending[1:] {
		lane, ok := s.alone(pending[0])
		if !ok {
			continue
		}
		if _, again := found[lane]; again { // several rows passed for one
			return nil, Records{}, false
		}
		found[lane] = slices.Clone(s.records.At(pending[0]))
		lanes = append(lanes, lane)
		s.add(lane, ^uint64(0), found[lane])
		for i := range hashes {
			pending = append(pending, s.cell(lane, i))
		}
	}
	if slices.Max(s.heads.Words) != 0 {
		return nil, Records{}, false
	}
	slices.Sort(lanes)
	records.Bits = s.records.Bits
	for _, lane := range lanes {
		records.Words = append(records.Words, found[lane]...)
	}
	return lanes, records, true
}
