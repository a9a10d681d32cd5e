package cryptodwire

import (
	"errors"

	"blindrank/internal/platform/codec"
	"blindrank/internal/twoparty/ot"
)

// A Network is what lies between the engine and cryptod. It is a flag's value.
type Network uint8

// A LAN's links use SoftSpokenOT, and a WAN's use Ferret.
const (
	LAN Network = iota
	WAN
)

// Source returns where the transfers come from on such a network.
func (n Network) Source() ot.Source {
	if n == WAN {
		return ot.Ferret
	}
	return ot.SoftSpoken
}

func (n Network) String() string {
	if n == WAN {
		return "wan"
	}
	return "lan"
}

// Set implements pflag.Value.
func (n *Network) Set(name string) error {
	for _, known := range []Network{LAN, WAN} {
		if name == known.String() {
			*n = known
			return nil
		}
	}
	return errors.New("want lan or wan")
}

// Type implements pflag.Value.
func (*Network) Type() string { return "lan|wan" }

// Code implements codec.Message.
func (n *Network) Code(c *codec.Codec) {
	wan := *n == WAN
	c.Bool(&wan)
	if wan {
		*n = WAN
	}
}
