package ot

import (
	"crypto/rand"
	"encoding/binary"
	"sync"
)

// Ferret [YWLZW20] stretches k + t·h correlated transfers to n = t·2^h. Output
// i is leaf i of t punctured trees, plus ten of the k that a public matrix
// names. The Receiver's choices are then u·A ⊕ e, with one bit of e set in each
// tree, which is pseudorandom under LPN with regular noise.
//
// Here the lowest bit of Δ is 1 and that of every q is 0, so that the lowest
// bit of t is the choice and needs no arithmetic of its own.

// An lpn is the parameters of one iteration.
type lpn struct {
	secret int // k, a power of two
	trees  int // t
	depth  int // h
	window int // trees to a message
}

// These are the regular-noise sets of emp-ot: n = 15,564,800 and n = 870,400.
const (
	mainSecret, mainTrees, mainDepth = 1 << 19, 1900, 13
	mainWindow                       = mainTrees / 4
)

var (
	mainLPN = lpn{secret: mainSecret, trees: mainTrees, depth: mainDepth, window: mainWindow}
	bootLPN = lpn{secret: 1 << 16, trees: 850, depth: 10, window: 850}
)

const (
	// keptBatches of an iteration's outputs are the next one's input. They are
	// spread through it, so that no batch takes much longer than another.
	keptBatches   = (mainSecret + mainTrees*mainDepth + Batch - 1) / Batch
	keptEvery     = mainTrees / keptBatches
	usableBatches = mainTrees - keptBatches
)

// inputs returns room for the transfers that one iteration uses up.
func (l lpn) inputs() []block {
	return newTable((l.secret + l.trees*l.depth + Batch - 1) / Batch * Batch)
}

// ferret is either end of a series of iterations. It makes an iteration's
// outputs as they are asked for, and so holds only two iterations' inputs.
type ferret struct {
	lpn
	delta      *block // nil for the Receiver
	salt       block
	iterations uint64
	in, kept   []block // the inputs of this iteration, and of the next

	grown    int    // trees, in this iteration
	message  []byte // the window's sums
	roots    []byte // the Sender's, of the window's trees
	tree     halfTree
	treeSalt block
	codeKey  hashKey
	columns  [2]Longs
}

// newFerret takes a few batches from base, and stretches them with bootLPN.
func newFerret(link Link, base generator, salt block, delta *block) (*ferret, error) {
	f := &ferret{delta: delta, salt: salt}
	in, b := bootLPN.inputs(), new(batch)
	for at := 0; at < len(in); at += Batch {
		if err := base.next(link, b); err != nil {
			return nil, err
		}
		for i, x := range &b.blocks {
			x[0] = x[0]&^1 | byte(b.choices[i/64]>>(i%64)&1)
			in[at+i] = x
		}
	}
	f.begin(bootLPN, in)
	in = mainLPN.inputs()
	for at := 0; at < len(in); at += Batch {
		if err := f.extend(link, (*[Batch]block)(in[at:])); err != nil {
			return nil, err
		}
	}
	f.begin(mainLPN, in)
	f.kept = mainLPN.inputs()
	return f, nil
}

// begin starts an iteration, with a matrix and tree keys of its own.
func (f *ferret) begin(parameters lpn, in []block) {
	f.lpn, f.in, f.grown = parameters, in, 0
	f.iterations++
	keys := digest("blindrank/v1/ot/ferret", f.salt[:], binary.BigEndian.AppendUint64(nil, f.iterations))
	f.treeSalt = block(keys[:])
	f.codeKey.set((*block)(keys[len(block{}):]))
	f.message, f.roots = make([]byte, f.window*f.depth*len(block{})), make([]byte, f.window*len(block{}))
}

func (f *ferret) next(link Link, out *batch) error {
	if f.grown == f.trees {
		spent := f.in
		f.begin(mainLPN, f.kept)
		f.kept = spent
	}
	if i := f.grown / keptEvery; f.grown%keptEvery == 0 && i < keptBatches {
		if err := f.extend(link, (*[Batch]block)(f.kept[i*Batch:])); err != nil {
			return err
		}
	}
	if err := f.extend(link, &out.blocks); err != nil {
		return err
	}
	if f.delta != nil { // the Sender has no choices
		return nil
	}
	for i := range out.choices {
		var word uint64
		for j := range 64 {
			word |= uint64(out.blocks[64*i+j][0]&1) << j
		}
		out.choices[i] = word
	}
	return nil
}

// extend makes the iteration's next outputs.
func (f *ferret) extend(link Link, out *[Batch]block) error {
	first := uint64(f.grown)
	for at := 0; at < Batch; at += 1 << f.depth {
		nodes := out[at:][:1<<f.depth]
		if f.grown%f.window == 0 {
			if err := f.plant(link, nodes); err != nil {
				return err
			}
		}
		root, pads, sums := f.open(f.grown)
		if f.delta != nil {
			f.tree.grow(nodes, root, f.delta, pads, sums)
			patch(nodes, &allButLowest, &zeroBlock, 0)
		} else {
			hole := f.tree.puncture(nodes, pads, sums)
			patch(nodes, &allButLowest, &lowest, hole)
		}
		f.grown++
	}
	for half := range f.columns {
		offset := tweak(&zeroBlock, 0, 2*first+uint64(half))
		hashLong(&f.columns[half], &f.codeKey, rowNumbers(), &offset)
	}
	encode(out, f.in[:f.secret], &f.columns)
	return nil
}

// plant passes the sums of a window of trees, in the protocol's only message.
// The Sender grows each tree twice, which costs less than keeping its leaves.
func (f *ferret) plant(link Link, scratch []block) error {
	if f.delta == nil {
		return link.Recv(f.message)
	}
	rand.Read(f.roots)
	for i := range f.window {
		root, pads, sums := f.open(f.grown + i)
		f.tree.grow(scratch, root, f.delta, pads, sums)
	}
	return link.Send(f.message)
}

// open keys the hash for a tree of the window, and returns what belongs to it.
func (f *ferret) open(tree int) (root *block, pads []block, sums []byte) {
	key := tweak(&f.treeSalt, uint64(tree), 0)
	f.tree.key.set(&key)
	i, size := tree%f.window, len(block{})
	return (*block)(f.roots[i*size:]), f.in[f.secret+tree*f.depth:][:f.depth], f.message[i*f.depth*size:]
}

// rowNumbers are hashed to make the public matrix.
var rowNumbers = sync.OnceValue(func() *[Batch]block {
	numbers := new([Batch]block)
	for i := range numbers {
		binary.LittleEndian.PutUint64(numbers[i][:], uint64(i))
	}
	return numbers
})

// A row's 128 random bits name five columns, each by bits 4 and up of three bytes.
// Two such sets make the row weight of 10. Columns are drawn independently.
const columnsInSet, columnBytes = 5, 3

// encodePortable adds to each output the ten inputs that its row names. The
// inputs are a power of two in number, and at most 2^20.
func encodePortable(out *[Batch]block, in []block, columns *[2]Longs) {
	mask := uint32(len(in) - 1)
	for i := range out {
		low, high := out[i].words()
		for half := range columns {
			random := blockOf(columns[half][i][0], columns[half][i][1])
			for c := range columnsInSet {
				a, b := in[binary.LittleEndian.Uint32(random[c*columnBytes:])>>4&mask].words()
				low, high = low^a, high^b
			}
		}
		out[i].setWords(low, high)
	}
}
