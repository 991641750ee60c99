from pages.parts import frame, growth, repetition, widgets

VIEWS = {
    "back": ("As the sample grows", growth.look_back),
    "forward": ("How much more do I need?", growth.look_forward),
    "repeated": ("If we sampled again and again", repetition.study),
}

frame.begin("Trajectories", "How does the answer settle as the sample grows?")
VIEWS[widgets.switch("View", {key: label for key, (label, _) in VIEWS.items()}, "growth.page")][1]()
