package command

var (
	_ = differs("eval", "The language is Lua 5.1 with a few differences, such as the order of `pairs`: see [scripting](scripting.md). Of the scripts that only EVAL has loaded, the newest 10,000 are kept for EVALSHA.")
	_ = differs("script|debug", "There is no Lua debugger: YES and SYNC are refused.")
	_ = differs("function|list", "Libraries come in the order of their names, and functions in the order of their registration.")
	_ = differs("function|load", "A library's top-level code may run for about 20 million instructions, instead of for 500 ms.")
	_ = differs("xinfo|stream", "radix-tree-nodes is radix-tree-keys plus one, and radix-tree-keys leaves out a node that XTRIM MINID has emptied.")
	_ = differs("pfcount", "A replica does not cache the count in the key.")
)
