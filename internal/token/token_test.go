package token

import (
	"errors"
	"reflect"
	"testing"

	"blindrank/internal/codec"
)

func example() *Token {
	return &Token{Tables: []Table{{ID: RandomID(), Runs: []Run{{RandomID(), 5}}}}, K: 16, Keys: []Key{
		{Sum: Sum{Terms: []Addend{{Page: Page{ID: RandomID()}, Weight: -3, Nulls: Nullable}}, Offset: 1<<64 - 1, Width: 24}, NullsFirst: true},
	}}
}

func TestOnlyASealedTokenOpens(t *testing.T) {
	want, got := example(), new(Token)
	sealed := Seal([32]byte{1}, want)
	if err := Open([32]byte{1}, sealed, got); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for name, forged := range map[string][]byte{
		"unsealed": codec.Append(nil, want), "other key": Seal([32]byte{2}, want), "cut": sealed[:len(sealed)-1], "empty": nil,
	} {
		if err := Open([32]byte{1}, forged, got); !errors.Is(err, errNotFromProxy) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestMalformedTokensAreRefused(t *testing.T) {
	encoded := codec.Append(nil, example())
	for n := range encoded {
		if codec.Decode(encoded[:n], new(Token)) == nil {
			t.Errorf("the first %d bytes decode", n)
		}
	}
	wide := example()
	wide.Keys[0].Width = 72
	if codec.Decode(codec.Append(nil, wide), new(Token)) == nil || codec.Decode(append(encoded, 0), new(Token)) == nil {
		t.Error("a token that is too wide or too long decodes")
	}
}
